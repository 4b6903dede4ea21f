import { Column, Entity, Index, PrimaryGeneratedColumn } from 'typeorm';
import { Owned } from '../built.js';

@Entity()
@Owned({ owner: 'ownerId' })
@Index(['ownerId', 'id'])
export class Book {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) title!: string;
  @Column() pages!: number;
  @Column() ownerId!: string;
}
